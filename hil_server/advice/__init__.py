"""From cost curves to a common speed, and from that to the number a driver sees."""
