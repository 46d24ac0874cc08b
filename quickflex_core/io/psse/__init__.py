"""PSS/E RAW, by way of PowSyBl's reader."""
