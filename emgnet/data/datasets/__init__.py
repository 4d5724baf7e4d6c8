"""A reader per data set, such as `khushaba.load` or `trials.ciil`, which returns a `Dataset`.

Its arguments are that set's `data.` options. Subfolders of `root` are searched, and other files are skipped
with a note. Only the chosen `subjects` are parsed. Where a set tests in other sessions, its repetition
numbers run on through the sessions that are found, so that `protocol=holdout` makes the split: in `ciil`,
1-5 train and 6-13 test. A reader has been run on the files whose checksums its manifest holds.
"""
