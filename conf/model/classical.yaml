# What the classical models share. Choose one of them; this file has no estimator.
_target_: pdnet.models.classical_model.ClassicalModel # the class that trains this family of models
name: ??? # what reports call the model
estimator: ??? # any scikit-learn classifier
grid: {} # its settings to try, inside each training fold
selector: ${oc.select:selector,null} # the selector config group
pool: true # average a recording's segments before the classifier; false averages their probabilities
inner_k: null # parts of that inner cross-validation; null leaves one person out
tune_on: log_loss # or micro_auc
select_on_score: true # the LASSO follows the score behind the classes, where the cohort has one
raters: ignore # average: a classifier per rater; correct: each also through that rater's confusion matrix
components: null # NAME: PATTERN of feature names; a classifier for each
component_weights: stacked # learnt, as by Lin et al.; or equal
init_from: null # a run, a model folder or body_encoder, whose encoder gives the features in place of the features group
freeze_backbone: true # that encoder is always frozen
