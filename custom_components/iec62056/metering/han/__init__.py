"""The HAN (home area network) port of AMS smart meters, which pushes DLMS/COSEM lists."""
