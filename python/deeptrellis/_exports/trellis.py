NAMES = {
    "Trellis": "trellis.tables",
    "viterbi": "trellis.search",
    "list_viterbi": "trellis.search",
    "bcjr": "trellis.search",
}
