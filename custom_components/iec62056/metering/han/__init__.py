"""The HAN port of AMS meters: DLMS/COSEM lists, pushed."""
