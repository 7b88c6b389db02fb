"""Decawave DWM1001 and MDEK1001 on PANS 2."""
