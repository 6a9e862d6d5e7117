"""The encoding and encryption of DLMS/COSEM."""
