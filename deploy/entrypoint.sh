#!/bin/sh
# numba ignores a cache that it cannot write to. If the copy fails, the start is only slower.
cp -R --no-preserve=mode /opt/wearline/numba/. "$NUMBA_CACHE_DIR" 2>/dev/null
exec wearline "$@"
