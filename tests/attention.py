"""A user's networks around torch's stock transformer."""

from torch import nn

from pdnet import Backbone
from pdnet.models.lifters import Lifter

WIDTH = 16


def encoder():
    return nn.TransformerEncoder(nn.TransformerEncoderLayer(WIDTH, 2, WIDTH, dropout=0.0, batch_first=True), 2)


class Attending(Backbone):
    """Its mean takes in the padded frames too, which torch's fast path would zero."""

    out_features = WIDTH

    def __init__(self, *, layout, in_channels):
        super().__init__()
        self.embed = nn.Linear(len(layout.joints) * in_channels, WIDTH)
        self.encoder = encoder()

    def forward(self, features, present):
        return self.encoder(self.embed(features.flatten(2)), src_key_padding_mask=present == 0).mean(dim=1)


class AttendingLifter(Lifter):
    def __init__(self, *, joints, frames):
        super().__init__()
        self.embed = nn.Linear(2 * joints, WIDTH)
        self.encoder = encoder()
        self.out = nn.Linear(WIDTH, 3 * joints)

    def forward(self, keypoints):
        flat = keypoints.flatten(2)
        hidden = self.encoder(self.embed(flat), src_key_padding_mask=(flat == 0).all(dim=2))
        poses = self.out(hidden).unflatten(2, (-1, 3))
        return poses[:, poses.shape[1] // 2], poses
