gradcam: true # DMGrad-CAM for a Siamese graph network, Grad-CAM for a single branch; other backbones have none
occlusion: true
smooth_frames: 5
people: true # a picture for each person
markers: true # for side-view walks, motion markers against the labels
features: true # for a classical model, stability, SHAP and group differences
