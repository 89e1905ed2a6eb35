"""Numbers that the compiled sampler shares with its twin on numpy."""

BLOCK = 8  # chains; the compiled loop holds them in one vector, or in a few shorter ones
NORMAL, LOGNORMAL, GAMMA, BETA, STUDENT, LAPLACE, TRAPEZOID, UNKNOWN_NOISE = range(8)  # families of densities
FEW_BOUNCES, BOUNCES_PER_VARIABLE = 200, 20  # in one step; a flight that needs more is rejected
LARGEST_EXPONENT = 700.0  # exp of it, and of its negative, is a normal double
SEPARATE, LINEAR, NONLINEAR = range(3)  # how the solved variables enter; SEPARATE is with constant slopes
NEWTON_STEPS = 20  # from the last point of a trajectory, it takes a few or fails
NEWTON_TOLERANCE = 1e-10  # of the terms of an equation; far below what sampling can show
NEWTON_FLOOR = 1e-14  # of its terms near the middle of the prior, for where they all vanish
