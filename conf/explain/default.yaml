attribution: true # expected gradients: signed, and the map to read first
against: null # the class that the others are compared with, such as healthy; null: every other class
paths: 4 # about this many references for each person and label, and at least one for each window
steps: 3 # gradients along each path; more are taken where the sum misses
movement: false # put people's own movement into the report's player, and draw on their own poses
gradcam: true # DMGrad-CAM for a Siamese graph network, Grad-CAM for a single branch; other backbones have none
smooth_frames: 5 # Grad-CAM's maps are averaged over this many frames before joints are scored
occlusion: true # hide parts of the body in turn, and show how much the prediction changes
occlusion_examples: 2 # for each person and label; null: all
people: true # a picture for each person
markers: true # for side-view walks, motion markers against the labels
features: true # for a classical model, stability, SHAP and group differences
