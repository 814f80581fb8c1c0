"""Roads: building them, projecting onto them and finding a position along a route."""
