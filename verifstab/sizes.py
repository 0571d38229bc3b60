"""The sizes at which the package changes its method or leaves a step out, each with its reason.

A size counts states unless its comment says otherwise. None can make a verdict wrong, since every certificate is
checked: they trade time against what is found. The limits on input are in `limits`, and the checker has its own.
"""

# Solves in doubles. `ClosedLoop.solve` chooses its method by the first two.
KRONECKER_UP_TO = 10  # one LU of order n^2 beats a Schur form with GMRES
LARGE_FROM = 31  # a search solves loosely and in eigenvectors, since arithmetic now outweighs the cost of a call
SCHUR_BLOCK_UP_TO = 32  # LAPACK's trsyl, which works entry by entry, beats halving the block again
SPECTRUM_UP_TO = 14  # all eigenvalues of the Kronecker form give the growth sooner than bisection does
THREADS_FROM = 1500  # below this, NumPy's and SciPy's thread pools lose more by fighting than they gain

# High precision, where a product costs hundreds of times what it does in doubles.
PRECISE_KRONECKER_UP_TO = 30  # the whole solve in high precision, whose work grows as n^6
PRECISE_SOLVE_UP_TO = 600  # only its residuals, whose work grows as n^3; the verdict may hang on this one solve
PRECISE_COST_UP_TO = 300  # a cost or a bound, which needs more rounds of refinement and decides no verdict
RESCUE_UP_TO = 200  # a path that stalled is followed again, with a change of coordinates for each leg
DESCENT_UP_TO = 150  # the least growth that any gain allows, with several solves in each round
PRECISE_NEWTON_UP_TO = 100  # the optimal gain, which from a far start takes hundreds of solves

# Exact arithmetic, where the numbers grow with the matrices.
EXACT_OPERATOR_UP_TO = 20  # the null space of the whole Lyapunov operator, of order n^2 / 2
EXACT_REDUCTION_UP_TO = 60  # repeated elimination over the whole plant, for what an input moves without noise
EXACT_POLYNOMIAL_UP_TO = 130  # the factors of the characteristic polynomial; past this, only integrators are tried
EXACT_FACTOR_UP_TO = 12  # the degree of such a factor, whose own operator has about half its square as its order
LONGEST_PRIME_UP_TO = 30  # the reachable states are found modulo a prime of 2,203 bits, which recovers long fractions
LONG_PRIME_UP_TO = 80  # and then of 521 bits; past this, only a prime that fits a machine word is quick enough

# The search for a gain.
LOWER_START_FROM = 100  # below this, the steps that a lower first discount would spare cost next to nothing
DIAGNOSTICS_UP_TO = 100  # the notes on a result may use high precision, or run the method again
DIAGNOSED_CHANNELS_UP_TO = 12  # noise channels; the method is run again once without each
LONG_DESCENT_UP_TO = 64  # entries of a controller; past this, its cost falls by a trifle for hundreds of iterations
MODE_TEST_WORK = 5e6  # over n^3, the number of eigenvalues that get the rank test, each by singular values

# Semidefinite programs, whose data grow as n^4.
LMI_FIRST_UP_TO = 12  # the LMI prover is asked first; past this, the Lyapunov prover is much the quicker
LMI_UP_TO = 64  # the LMI prover is offered at all; past this, its data take too much memory
UNSTABILIZABLE_SDP_UP_TO = 40  # a witness against every gain, which may take a program for each of several subspaces

# Families and sampled loops. States are those of the whole loop, with its controller and its delay.
FAMILY_UP_TO = 24  # the LMI over a box has a block of this order for each Bernstein coefficient
FAMILY_PARAMETERS_UP_TO = 6  # parameters with a range; each multiplies the size of that LMI by about six
QUADRATIC_WITNESS_UP_TO = 3  # parameters; with more, a P of degree 2 in each is past the checker's limit of work
SAMPLED_UP_TO = 160  # a witness has some tens of matrices of this order, and the checker multiplies each exactly
SAMPLED_NOISE_UP_TO = 40  # states and inputs of a noisy plant; its flow has half the square of this as its order
ROUND_SPECTRUM_UP_TO = 250  # unknowns of a round's map; all its eigenvalues give the growth sooner than bisection does
ROUND_MATRIX_UP_TO = 500  # unknowns; one LU of the map beats a Schur form with GMRES
HURWITZ_UP_TO = 16  # the Hurwitz determinant's degree and digits both grow with the order, and the checker forms it
BOX_LMI_DENSE_UP_TO = 300  # unknowns; making their columns orthonormal costs sparsity, and gains accuracy
BOX_LMI_WHOLE_UP_TO = 200_000  # entries of the LMI's data; it is solved whole sooner than it is posed in parts
BOX_LMI_CHEAP_UP_TO = 400_000  # entries; raising the degree of P costs less than splitting the box
BOX_LMI_CLARABEL_UP_TO = 1_500_000  # entries; past this, Clarabel takes longer than splitting the box does
BOX_FEW_AXES_UP_TO = 3  # ranges; an LMI has few enough blocks for Clarabel, and a few halvings narrow them all
BOX_LMI_FEW_AXES_UP_TO = 5_000_000  # entries, with few axes; past this, halving and interpolating beats either solver
BOX_LMI_UP_TO = 16_000_000  # entries; a solve takes some tens of seconds at this size

# Margins.
MARGIN_PROBE_UP_TO = 40  # proofs are cheap enough to try at the upper end too, and bisection finds the estimate
MARGINS_UP_TO = 300  # past this, margins take longer than the verdict, so a report has them only on request
MARGINS_UP_TO_ENTRIES = 400_000  # of A, B, C and D together, since each margin's certificate repeats them
INPUT_MARGINS_UP_TO = 12  # gain, phase, disk, delay and loss are searched for; a phase doubles the loop
NOISY_INPUT_MARGINS_UP_TO = 6  # the same with noise, where each takes an LMI in place of the Hurwitz test
MARGIN_INPUTS_UP_TO = 4  # inputs, each of which has its own proofs of gain and phase
SAVED_INPUT_MARGINS_UP_TO = 6  # states times inputs; a report then has gain, phase and disk margins unasked
SAVED_NOISY_MARGINS_UP_TO = 3  # the same with noise, where each takes an LMI
MARGIN_DELAYS_UP_TO = 40  # states that the delay margin of a discrete plant adds, with a proof for each sample

# Checking and storing a result.
QUICK_CHECK_FROM = 24  # below this, the checker is as quick as `quick_check`
FLOAT_FACTOR_FROM = 24  # rows; below this, the checker's own integer factorisation is as quick as one in doubles
SPARSE_PRODUCT_FROM = 400  # rows; below this, a sparse product in the quick check saves less than it costs to set up
STEP_GAINS_UP_TO = 2500  # entries of the gain; past this, a gain for each step would dwarf the rest of a result

# Plots.
MEAN_SQUARE_PLOT_UP_TO = 1200  # past this, even the fewest samples of a curve take too long
PLOT_KRONECKER_UP_TO = 26  # the exact curve, from the exponential of the Kronecker form, whose work grows as n^6
PLOT_LAST_RESORT_UP_TO = 32  # the same, where the quicker integrators disagree
PLOT_EDGE_WORK = 5e5  # n^3 times the channels; past this, the span of time is chosen without the noise
RESPONSES_UP_TO = 250  # past this, the eigenvalues and exponentials behind Bode and step plots take seconds
RESPONSE_INPUTS_UP_TO = 24  # inputs; closing the others takes a solve of this order at each frequency
RESPONSE_SPREAD_UP_TO = 60  # the same plots for each corner of the ranges too
REGION_GRIDS = {8: 31, 14: 17, 24: 9}  # up to so many states, so many points along an axis; each is an eigenproblem

# Reading a file.
TIMING_SPECTRUM_UP_TO = 300  # past this, eigenvalues would slow the reading, so the diagonal stands in for them

# The audit.
AUDIT_REFERENCE_UP_TO = 30  # its own solver uses the Kronecker form, whose work grows as n^6
AUDIT_SDP_UP_TO = 24  # states and inputs together, for the semidefinite program that checks the optimum
AUDIT_ADP_UP_TO = 20  # states and inputs together; the regression costs their sixth power
