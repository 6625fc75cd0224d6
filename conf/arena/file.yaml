# Your own sensor layout. Lengths are in the file's units.
_target_: diffzag.experiments.coverage.Arena.from_file
path: null      # required: a table with the columns x and y
radius: null    # required: sensors and robots closer than this are linked
start: null     # [x, y]; null is the most central hole that one robot can fill
speed: null     # the length of a move; null is radius / 1.05, and at most a quarter of the site's diagonal
frames: null    # null is 30, or enough to cross the site three times
substeps: null  # time stamps per move; null is 3, and more for faster robots
