from torch import nn

from pdnet import Backbone


class Recurrent(Backbone):
    """cuDNN gives a recurrent layer's gradients only in training, and has a TF32 flag of its own for it."""

    out_features = 8

    def __init__(self, *, layout, in_channels):
        super().__init__()
        self.gru = nn.GRU(len(layout.joints) * in_channels, self.out_features, batch_first=True)

    def forward(self, features, present):
        return self.gru(features.flatten(2))[0].mean(dim=1)
