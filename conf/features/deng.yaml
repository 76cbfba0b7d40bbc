kind: deng # the set of features
part: combined # body, hand, or both from one visit
segment_s: [3.0, 8.0] # shorter valid stretches are dropped, longer ones cut
