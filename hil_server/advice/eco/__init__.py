"""The eco advisor: speed planned over distance, at the travel time of unadvised driving."""
