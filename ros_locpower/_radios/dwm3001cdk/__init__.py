"""Qorvo DWM3001CDK with the command-line firmware of SDK 0.1.1 or SDK 1.x."""
