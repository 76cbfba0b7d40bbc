overwrite: false # also replace files that this command did not write; never an input or a model
