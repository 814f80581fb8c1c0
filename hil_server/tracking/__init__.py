"""From late, noisy samples to where a real car is on its route now."""
