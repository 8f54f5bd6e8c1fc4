# shellcheck shell=bash
# A tenant changes pools under an application that writes without rest and checks every write.
act move ceph

move_act() {
    local path=studio/render user pool namespace writer
    heading "Moves: a tenant changes pools while its application runs"
    tenantry tenant add "$path" --class fast >/dev/null
    user=$(tenantry tenant keyring "$path" --output keyring)
    read -r pool namespace < <(tenantry tenant where "$path" | awk 'NR == 2 { print $1, $2 }')
    rados --pool "$pool" --namespace "$namespace" bench 30 write -b 16K --max-objects 1500 \
        --no-cleanup >/dev/null
    rbd create "$pool/$namespace/scenes" --size 32M --thick-provision --no-progress

    note "An application on libtenantry appends to its objects, and reads back each write."
    CEPH_ARGS="--keyring keyring" "$BUILD/tests/integration/tenant-application" "$user" tenantry \
        "$path" churn >writes &
    writer=$!
    show tenantry move "$path" fast-east --rate 20M
    kill "$writer"
    wait "$writer" || die "the application found a wrong object: $(tail -n 1 writes)"
    show tenantry tenant where "$path"
    note "$(awk 'END { printf "All its %d writes are there, and the slowest took %.2f s.", $2, $6 }' writes)"
}
