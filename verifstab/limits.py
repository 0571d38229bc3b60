"""The stated limits on input. docs/formats.md lists them."""

MAX_SCRIPT_LENGTH = 500_000  # characters of a MATLAB script, without comments and long tables of plain numbers
MAX_SCRIPT_STEPS = 250_000  # a few seconds: one for each statement, name and operation, and more for large arrays
MAX_SCRIPT_ENTRIES = 50_000_000  # of the arrays that a script holds at one time: 400 MB as doubles
MAX_NEIGHBOUR_BYTES = 2_000_000  # of a script that another one calls

MAX_STATES = 4000
MAX_INPUTS = 4000
MAX_CHANNELS = 1000
MAX_SYSTEM_ENTRIES = 100_000_000  # of A, B, C and D together, or of one log: 800 MB as doubles

MAX_FILE_BYTES = 2_000_000_000  # on disk, and again once unpacked
MAX_PACKING_RATIO = 200  # of a workbook, unpacked to packed
MAX_NESTING = 32  # of JSON arrays and objects, and of MATLAB structs, cells and brackets
MAX_NUMBER_LENGTH = 4300  # characters of one JSON number; Python's own limit on the digits of an integer
MAX_VARIABLES = 100_000  # in a workspace, counting the fields of structs and the items of cells

MAX_EXPRESSION_LENGTH = 4000  # characters of one entry
MAX_EXPONENT = 12  # of a power in an entry
MAX_ENTRY_DEGREE = 200  # of an entry as it is written, so that powers of powers cannot build a huge number
MAX_ENTRY_BITS = 2**17  # of an entry's exact value; one product of such fractions takes some hundredths of a second
MAX_DELAY = 1000  # samples
MAX_TRANSFER_ORDER = 60  # of a numerator or a denominator; past it a companion form keeps no digit
