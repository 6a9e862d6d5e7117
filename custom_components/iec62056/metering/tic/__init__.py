"""The TIC of French meters such as Linky (IEC 62056-3-1), in historic and standard mode."""
