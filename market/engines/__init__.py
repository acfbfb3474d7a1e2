"""The two engines that run a layout, and the random numbers that they share."""
