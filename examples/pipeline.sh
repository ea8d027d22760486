#!/bin/sh
# The whole toolchain on the sample frames: sh examples/pipeline.sh [OUTPUT_FOLDER]
set -eu
here=$(dirname "$0")
out=${1:-out}

# Ground program: once for a camera.
startrack build-db --fov 20 -o "$out/db/stars.h5"
startrack build-kvector "$out/db/stars.h5" -o "$out/db/kvector.h5"
startrack build-enclosed-angles "$out/db/stars.h5" -o "$out/db/enclosed-angles.h5"

# Onboard program: for every frame.
startrack centroid "$here/frames" |
    startrack identify --db "$out/db" --camera "$here/camera.toml" |
    startrack attitude -o "$out/attitude.csv"

cat "$out/attitude.csv"
