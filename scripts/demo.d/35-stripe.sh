# shellcheck shell=bash
# Striping: an object takes one and a half times its size on three clusters, and outlives any one.

act stripe shim

# stripe_bytes BASE-URL: what that cluster holds in shards.
stripe_bytes() {
    ST_AUTH=$1/auth/v1.0 ST_USER=tenantry:service ST_KEY=$(<"$SANDBOX/service.key") \
        swift list tenantry-shards --long | awk 'END { print $1 }'
}

stripe_act() {
    local size=$((32 << 20)) a b c
    export ST_AUTH=$SHIM/auth/v1.0 ST_USER=test:tester ST_KEY=testing
    heading "An object striped over three clusters, as two data shards and one of parity"
    head -c "$size" /dev/urandom >scan.tiff
    show swift post archive --header X-Rais-Policy:stripe
    show swift upload archive scan.tiff
    show swift list archive --lh
    a=$(stripe_bytes "$SWIFT_A") b=$(stripe_bytes "$SWIFT_B") c=$(stripe_bytes "$SWIFT_C")
    note "No cluster has the object. Each has one shard:"
    printf '  cluster %s %9d bytes\n' a "$a" b "$b" c "$c"
    awk "BEGIN { printf \"  together %.3f times the object; a mirror takes 2\n\", ($a + $b + $c) / $size }"

    note "Now cluster c loses its disks."
    show "$ROOT/scripts/sandbox" wipe swift-c
    show swift download archive scan.tiff --output copy.tiff
    cmp scan.tiff copy.tiff
    echo "Read back whole: MD5 $(md5sum <copy.tiff | cut -d ' ' -f 1)"

    note "The lost shard is rebuilt from the other two: by the shim, if that read missed it, or now."
    show tenantry rais repair AUTH_test/archive
    printf '  cluster c %9d bytes\n' "$(stripe_bytes "$SWIFT_C")"
}
