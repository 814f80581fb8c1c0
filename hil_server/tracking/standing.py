"""When a tracked car stands, and the few other slow speeds that the tracker tells apart.

A car stands when the odometer's speed is 0. OBD speed says so itself. A receiver never quite does, so its
speed counts as 0 up to STANDING_KMH, and so do positions that only wander.
"""

STANDING_KMH = 2.5  # A receiver at rest reports up to about this much.

# These are higher, and none of them means that the car stands.
# Hardly moving: it would take long to reach an avatar that is ahead, and no road speed reads this low.
CRAWLING_MPS = 1.0
# Surely moving: it covers more in a second than a good fix errs, so headings and distances mean something.
MOVING_MPS = 3.0
