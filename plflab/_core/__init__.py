"""What every part of the package needs: types, checks of arguments, threads and compiling."""
