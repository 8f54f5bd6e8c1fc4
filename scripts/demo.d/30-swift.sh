# shellcheck shell=bash
# The mirror: the stock swift client stores an object, and reads it back after its cluster is killed.

act swift shim

# swift_md5 BASE-URL: the MD5 of the object's bytes, as that endpoint gives them.
swift_md5() {
    ST_AUTH=$1/auth/v1.0 swift download backups ledger.db --output - | md5sum | cut -d ' ' -f 1
}

swift_act() {
    local written began
    export ST_AUTH=$SHIM/auth/v1.0 ST_USER=test:tester ST_KEY=testing
    heading "One Swift endpoint, mirrored on two clusters"
    head -c 32M /dev/urandom >ledger.db
    written=$(md5sum <ledger.db | cut -d ' ' -f 1)
    show swift upload backups ledger.db
    show swift list backups --lh
    note "Each cluster has the object, exactly as it was sent:"
    printf '  %-10s MD5 %s\n' sent "$written" "cluster a" "$(swift_md5 "$SWIFT_A")" \
        "cluster b" "$(swift_md5 "$SWIFT_B")"

    note "Now cluster a, which serves the reads, is killed."
    show "$ROOT/scripts/sandbox" kill swift-a
    show swift download backups ledger.db --output copy.db
    cmp ledger.db copy.db
    echo "Read back whole from cluster b: MD5 $(md5sum <copy.db | cut -d ' ' -f 1)"

    note "Writes go on too. Each leaves a hint for the cluster that missed it."
    date >receipt.txt
    show swift upload backups receipt.txt
    show tenantry rais status || true

    note "When the cluster returns, the shim repairs it."
    show "$ROOT/scripts/sandbox" start swift-a
    began=$SECONDS
    until ST_AUTH=$SWIFT_A/auth/v1.0 swift stat backups receipt.txt >/dev/null 2>&1; do
        ((SECONDS - began < 120)) || die "cluster a was not repaired"
        sleep 0.2
    done
    echo "Cluster a has receipt.txt, $((SECONDS - began)) s after it came back."
    show tenantry rais scrub
}
