_target_: pdnet.pose.backends.MMPose
config: ??? # a top-down model's config; MMPose runs it as Python
checkpoint: ??? # that model's weights
layout: ??? # what it outputs, such as coco17, halpe26 or coco_wholebody
detector: null # a YOLOX ONNX file; without one, the picture must show one person
min_confidence: 0.3 # a body with a lower mean score is dropped
device: ${oc.select:device,auto} # the command's own, if it has that setting
