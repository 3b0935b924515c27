"""The paper's algorithms, written literally on labels, as twins for the compiled kernels."""

import stim


def commute(a, b, block):
    clashes = [p != "I" and q != "I" and p != q for p, q in zip(a, b, strict=True)]
    return all(sum(clashes[k : k + block]) % 2 == 0 for k in range(0, len(a), block))


def sorted_insertion(terms, block):
    groups = []
    for i in sorted(range(len(terms)), key=lambda i: -abs(terms[i][1])):
        for group in groups:
            if all(commute(terms[i][0], terms[k][0], block) for k in group):
                group.append(i)
                break
        else:
            groups.append([i])
    return [sorted(group) for group in groups]


def adhoc(terms, groups, block):
    count = len(terms)
    fits = [{k for k in range(count) if commute(a, terms[k][0], block)} for a, _ in terms]
    groups = [set(group) for group in groups]
    held = [sum(i in group for group in groups) for i in range(count)]
    start = sorted(range(count), key=lambda i: -(terms[i][1] ** 2) / held[i])
    while True:
        for i in sorted(start, key=lambda i: -(terms[i][1] ** 2) / held[i]):
            group = next((g for g in groups if i not in g and g <= fits[i]), None)
            if group is not None:
                group.add(i)
                held[i] += 1
                break
        else:
            return [sorted(group) for group in groups]


def posthoc(terms, tableaus):
    paulis = [stim.PauliString(label) for label, _ in terms]
    return [[i for i, p in enumerate(paulis) if not t(p).pauli_indices("XY")] for t in tableaus]
