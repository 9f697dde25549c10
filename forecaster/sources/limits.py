"""How large a source can be. Each limit is far above real use, so input past one is a mistake."""

SERIES = 20_000_000
YEARS = 50
COLUMNS = 10_000
DRIVERS = 32
FILES = 100_000
UNZIPPED_BYTES = 16 * 2**30
LINE_BYTES = 4 * 2**20
WORKBOOK_BYTES = 2**30
WORKBOOK_CELLS = 30_000_000
KEY_CHARACTERS = 1_000
QUANTITY = 1e15
LISTED_ISSUES = 200
