# A function or module: loss=custom loss._target_=my_module.MyLoss +loss.OPTION=VALUE
# It is called with outputs and truth, or with outputs and the batch if the model returns a dict.
_target_: ???
