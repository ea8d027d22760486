# Copy this beside a folder of frames, set the first two lines, and run `make`.
# New frames redo the onboard stages; an edit to this file rebuilds the databases too.
FOV = 20
FRAMES = frames
OUT = out

.DELETE_ON_ERROR:

# --allow-unsolved: a cloudy frame gets a row that says why, and does not stop make.
$(OUT)/attitude.csv: $(OUT)/stars.jsonl
	startrack attitude $< --allow-unsolved -o $@

$(OUT)/stars.jsonl: $(OUT)/spots.jsonl $(OUT)/db/kvector.h5 $(OUT)/db/enclosed-angles.h5
	startrack identify $< --db $(OUT)/db --fov $(FOV) --allow-unsolved -o $@

# The folder's own time changes when a frame is added, removed or renamed.
$(OUT)/spots.jsonl: $(FRAMES) $(FRAMES)/*
	startrack centroid $(FRAMES) --allow-unsolved -o $@

$(OUT)/db/stars.h5: Makefile
	startrack build-db --fov $(FOV) -o $@

$(OUT)/db/kvector.h5: $(OUT)/db/stars.h5
	startrack build-kvector $< -o $@

$(OUT)/db/enclosed-angles.h5: $(OUT)/db/stars.h5
	startrack build-enclosed-angles $< -o $@
