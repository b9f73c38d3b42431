from .options import ReadOptions as ReadOptions
from .options import TableError as TableError
from .table import Table as Table
from .table import open_table as open_table
from .table import read_table as read_table
