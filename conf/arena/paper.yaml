# Sixteen sensors on a unit lattice, with nine holes. At the paper's radius, 1.05, the defaults of the last four keys
# are the paper's too: start (1.5, 1.5), speed 1, 30 frames and 3 time stamps per move. arena/file.yaml has the rules.
_target_: diffzag.experiments.coverage.Arena.lattice
side: 4
radius: 1.05    # the default speed follows it: give arena.speed=1 to change the radius alone
start: null
speed: null     # null is radius / 1.05, and at most a quarter of the site's diagonal
frames: null
substeps: null
