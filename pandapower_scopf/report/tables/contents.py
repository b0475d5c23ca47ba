"""Every result table of this package, and what it holds. A study keeps them, and a workbook explains them, by this."""

CONTENTS = {
    "res_scopf": "The run's figures and settings.",
    "res_scopf_contingency": "Each outage, and how the grid fares after it.",
    "res_scopf_outage": "The elements that each outage loses.",
    "res_scopf_dispatch": "Each unit's power after the automatic response to each outage.",
    "res_scopf_branch": "Each branch's flows and loadings beside its limits.",
    "res_scopf_flowgate": "Each flowgate's flows beside its limits.",
    "res_scopf_action": "What the operator does after each outage, and the settings of the phase shifters.",
    "res_scopf_redispatch": "Each element's move away from its schedule.",
    "res_scopf_constraint": "The limits that raise the cost, the dearest first.",
    "res_scopf_price": "The price at each bus, and its parts.",
    "res_scopf_commitment": "Whether each committable unit runs, and what it earns and costs.",
    "res_scopf_response": "The response that each unit holds, and the most that is called for.",
    "res_scopf_bus": "Each bus's range of voltages.",
    "res_scopf_setting": "The taps, steps, reactive powers and voltage set points that change.",
}
