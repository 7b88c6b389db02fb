"""The site file, read and validated once into frozen values."""
