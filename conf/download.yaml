defaults:
  - command
  - _self_

name: ??? # the release: remap, ucsf, pads or park
output: null # the folder to unpack into; null: data/NAME
url: null # a mirror of the release's zip archive
releases: # a release's address, credit and licence
  remap:
    url: https://data.bris.ac.uk/datasets/21h9f9e30v9cl2fapjggz4q1x7/21h9f9e30v9cl2fapjggz4q1x7.zip
    credit: REMAP Open (Morgan et al. 2023, University of Bristol, doi:10.5523/bris.21h9f9e30v9cl2fapjggz4q1x7)
    licence: CC BY 4.0. Use and share it, with credit.
  ucsf:
    url: https://github.com/abbasilab/Video-Tracking-PD/archive/HEAD.zip
    credit: UCSF gait and finger tapping (Deng et al. 2024, github.com/abbasilab/Video-Tracking-PD)
    licence: CC BY-NC-ND 4.0. No commercial use, and no sharing of changed copies.
  pads:
    url: https://physionet.org/content/parkinsons-disease-smartwatch/get-zip/1.0.0/
    credit: PADS, the Parkinson's Disease Smartwatch dataset (Varghese et al. 2024, PhysioNet, doi:10.13026/m0w9-zx22)
    licence: CC BY-NC-SA 4.0. No commercial use; share changed copies with credit and under the same licence.
  park:
    url: https://github.com/ROC-HCI/finger-tapping-severity/archive/HEAD.zip
    credit: PARK finger tapping (Islam et al. 2023, npj Digital Medicine 6:156, github.com/ROC-HCI/finger-tapping-severity)
    licence: MIT. Use and share it, with its copyright notice.

hydra:
  help:
    header: Fetch and unpack a public cohort, as in pdnet download remap.
