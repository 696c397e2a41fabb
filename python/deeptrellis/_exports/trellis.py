_MODULES = {
    "trellis.tables": ["Trellis"],
    "trellis.search": ["viterbi", "list_viterbi", "bcjr"],
    "trellis.costs": ["gaussian_costs", "poisson_costs", "bit_costs", "estimate_taps"],
    "trellis.turbo": ["Turbo"],
    "blocks.model_costs": ["gaussian_costs_f", "gaussian_costs_c", "poisson_costs_f"],
    "blocks.searches": [
        "viterbi_b",
        "viterbi_stream",
        "viterbi_tagged",
        "viterbi_pdu",
        "siso_f",
        "bcjr_f",
        "cc_decoder",
        "turbo_transmitter",
        "turbo_equalizer",
    ],
}
NAMES = {name: module for module, names in _MODULES.items() for name in names}
