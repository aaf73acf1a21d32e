"""The sampler's tuning numbers. None changes the posterior; each sets how soon it is reached."""

# The search for modes
EM_STARTS, PATTERNED_EM_STARTS = 16, 64  # a pattern of moves multiplies the modes
MOST_MAXIMA = 8  # that get a pilot
AGREEING, AGREEING_AMONG_SEVERAL = 1 / 2, 2 / 3  # of EM's starts, for a posterior to count as easy
SETTLE, WATCH, MEASURE = 60, 100, 1200  # sweeps: before a pilot counts, while it does, of a mode
PILOT_DEPTH = 2  # of their filter. Depth 1 errs by ten nats where a narrow regime meets gaps.
FEWEST_TIES, NARROW = 10, 0.1  # for a regime to form on them; and its noise over the widest one's
PILOTS_A_REGIME = 6  # in a round of the search
MOST_ROUNDS, QUIET_ROUNDS = 8, 2  # of the search: in all, and in a row with nothing new
LEADING = 3  # modes that a round sets out from
APART, MEASURED_APART = 2.0, 0.7  # sds between two modes: for pilots, and for longer runs
MOST_COORDINATES = 500  # for which each pilot can afford a covariance

# Nats behind the best mode. A pilot's estimate of a mass is a few nats too low.
AS_HEAVY = 2.0  # a find that prolongs the search
RIVAL = 6.0  # the modes that such a find must differ from
CONTENDER, NEGLIGIBLE = 16.0, 7.0  # a pilot that is weighed again, and a mode that is then dropped
HEAVY = 3.5  # a mode that may hold a few percent, so that chains start there and must visit it
ROUGH = 10.0  # the doubt at which a Gaussian does not describe a mode
FEWEST_VISITS, EVIDENT = 3, 0.05  # to a heavy mode; or a share that R-hat cannot overlook

# Jumps
TRIES = (4, 32)  # independence steps in one jump
BETWEEN = (12, 48)  # sweeps from one to the next, at least
PYTHON_JUMP, PYTHON_TRY = 50_000, 2_000  # Python's part of each, in steps swept
COSTLY = 1.5  # sweeps for one likelihood, above which sweeps serve better until chains disagree
COSTLY_EFFORT = 0.25  # the jumps' time then, as a share of the sweeps'
OFTEN = 0.4  # a share taken at which jumps alone mix the chains
DEFENSIVE = 0.15  # the weight that the pilots' modes keep, beside the learnt components
FEWEST_TAUGHT, MOST_TAUGHT = 500, 8000  # draws that a proposal learns from at once
COMPONENTS = (6, 16)  # of that proposal: one more for each thousand draws

# Where a likelihood is far cheaper than a sweep, jumps do the mixing
CHEAP, CHEAP_SIZE = 0.3, 50  # sweeps for one likelihood, and parameters: the most of each
CHEAP_TRIES = 0.5  # the time of the jump after each sweep, in sweeps
CHEAP_MEASURE = 240  # sweeps of a mode: a rough shape will do, as warm-up soon learns a better
CHEAP_ROUNDS = (6, 16)  # of warm-up, each of which teaches the jumps; the most, if they stay poor
RELIABLE, RARELY = 0.45, 0.1  # a share taken that lets jumps take over; and then of the sweeps kept
PATIENCE = (4, 8, 16, 24)  # times its length that a run may need, before it teaches the jumps anew
LONG_TAILED = 0.4  # the weight of such a copy of each learnt component, as a share of its own

# Under a prior that says what each regime is
COMPANION_SWEEPS = 3  # between exchanges, whose Python costs more than a small model's sweep
GRID, SPACINGS = 6, (0.004, 0.8)  # points that are scored at once, and the range of their spacing
STATED_STARTS = 3  # pilots that start where the prior puts the regimes

# Warm-up
SHAKE = (0.8, 8)  # the power and the sweeps that part chains with one start
FEWEST_JUDGED = 100  # warm-up draws a chain, for their mixing to say anything
SLOW = 60  # sweeps for an effective draw that call for a longer warm-up
DISAGREEING, FAR_APART = 1.05, 1.1  # R-hats that call for a search, and for costly jumps
TRUSTED = 120  # effective draws in a round of warm-up, for it to have seen the posterior
WARMING_SHARE = 1 / 3  # of the budget
WARMING_TIME = 2 / 3  # of a time limit, at most
RESETTLE = 50  # sweeps that chains get after the data have changed a little
GROWTH = 1.25  # of the data since the last search, after which an update searches again

# Drawing
AIM = 600  # effective draws, so that the least of many is still over 400
MOST_SWEEPS, MOST_STEPS = 256, 1.2e10  # the budget: sweeps for each kept draw, and steps in all
BLOCK_COST = 3  # steps
FEWEST_EXTENDED = 1000  # draws in all. Fewer could not show convergence, however far apart.
