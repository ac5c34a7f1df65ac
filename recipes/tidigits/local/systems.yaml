# The rows of the result tables. `folder` is the system's folder under decode/<fold>/ in run.sh.
gmm:
  title: REMOS and conditional densities
  systems:
    - {folder: log24-1g, system: log24 1G, train: clean}
    - {folder: log24-1g-matched, system: log24 1G, train: matched}
    - {folder: log24-3g-matched, system: log24 3G, train: matched}
    - {folder: mfcc39-3g, system: mfcc39 3G, train: clean}
    - {folder: mfcc39-3g-matched, system: mfcc39 3G, train: matched}
    - {folder: enhance-mfcc39-3g, system: enhance + mfcc39 3G, train: clean}
    - {folder: remos-log24-1g, system: REMOS log24 1G, train: clean, given: responses of the room}
    - {folder: remos-mfcc39-3g, system: REMOS mfcc39 3G, train: clean, given: responses of the room}
    - {folder: conditional-log24-matched, system: conditional log24 3G, train: matched}
  compare:
    - [REMOS log24 1G, log24 1G / clean]
    - [conditional log24 3G, log24 3G]
    - [REMOS mfcc39 3G, mfcc39 3G / matched]
    - [enhance + mfcc39 3G, mfcc39 3G / clean]

ctc:
  title: A CTC model, in rooms with noise
  systems:
    - {folder: ctc-clean, system: CTC, train: clean}
    - {folder: enhance-ctc-clean, system: enhance + CTC, train: clean}
    - {folder: ctc-multi, system: CTC, train: multi}
    - {folder: wpe-ctc-multi, system: WPE + CTC, train: multi}
    - {folder: enhance-ctc-multi, system: enhance + CTC, train: multi}
    - {folder: enhance-ctc-enhanced, system: enhance + CTC, train: enhanced}
    - {folder: ctc-multi-remos, system: CTC + REMOS, train: multi}
    - {folder: ctc-multi-conditional, system: CTC + conditional, train: multi}
    - {folder: enhance-ctc-multi-conditional, system: enhance + CTC + conditional, train: multi}
    - {folder: enhance-ctc-enhanced-conditional, system: enhance + CTC + conditional, train: enhanced}
  compare:
    - [WPE + CTC, CTC / multi]
    - [enhance + CTC / multi, CTC / multi]
    - [enhance + CTC / enhanced, CTC / multi]
    - [CTC + REMOS, CTC / multi]
    - [CTC + conditional, CTC / multi]
    - [enhance + CTC + conditional / multi, CTC / multi]
    - [enhance + CTC + conditional / enhanced, CTC / multi]
    - [enhance + CTC + conditional / multi, enhance + CTC / multi]
    - [enhance + CTC + conditional / enhanced, enhance + CTC / enhanced]
