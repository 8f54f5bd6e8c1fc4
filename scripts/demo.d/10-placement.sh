# shellcheck shell=bash
# A tenant tree goes into real pools, a key opens one namespace only, and a full pool is relieved.
act placement ceph

# placement_where PATH: prints "POOL NAMESPACE".
placement_where() {
    tenantry tenant where "$1" | awk 'NR == 2 { print $1, $2 }'
}

# placement_rados USER PATH ARGUMENT...: rados with USER's key, in the namespace of the tenant PATH.
placement_rados() {
    local pool namespace
    read -r pool namespace < <(placement_where "$2")
    rados --name "$1" --keyring keyring --pool "$pool" --namespace "$namespace" "${@:3}"
}

# placement_fill PATH MEBIBYTES
placement_fill() {
    local pool namespace
    read -r pool namespace < <(placement_where "$1")
    head -c "$2M" /dev/urandom >"${1##*/}"
    rados --pool "$pool" --namespace "$namespace" put data "${1##*/}"
}

placement_act() {
    local user
    heading "Placement: relatives share a pool, and a full pool sheds only what it must"
    show tenantry tenant import "$ROOT/examples/tenants.csv"
    show tenantry tenant ls --tree

    note "Each tenant has a key, for its own namespace and no other."
    user=$(tenantry tenant keyring trial/shop --output keyring)
    head -c 9M /dev/urandom >shop
    placement_rados "$user" trial/shop put data shop
    echo "trial/shop writes to its own namespace: allowed"
    if placement_rados "$user" trial/lab/geckos put data shop 2>refusal; then
        die "the key of trial/shop opened another namespace"
    fi
    echo "trial/shop writes to that of trial/lab/geckos: $(sed 's/.*) //' refusal)"

    note "The trial tenants grow until their pool is more than 90% full."
    placement_fill trial/lab/geckos 11
    placement_fill trial/lab/herons 11
    show tenantry rebalance

    placement_rados "$user" trial/shop get data copy
    cmp shop copy
    note "trial/shop reads its data back, unchanged and with the same key, from $(placement_where trial/shop | cut -d ' ' -f 1)."
}
