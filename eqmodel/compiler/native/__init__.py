"""Machine code from CasADi expressions, through LLVM. It needs llvmlite and no compiler."""
