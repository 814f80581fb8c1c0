"""Child processes that leave nothing behind, however their parent ends."""
