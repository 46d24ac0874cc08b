"""The power flow engines that can stand in for a physical feeder."""
