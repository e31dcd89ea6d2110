"""When this process imported eqmodel. A file of the package that is newer may differ from the code that runs."""

import time

IMPORTED_AT = time.time()
