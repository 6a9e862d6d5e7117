"""The encoding and the ciphering of DLMS/COSEM."""
