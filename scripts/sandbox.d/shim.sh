# shellcheck shell=bash
# tenantry-swift, mirroring swift-a and swift-b. The policy "stripe" uses swift-c too.

part shim swift-a swift-b swift-c

shim_conf() {
    local letter
    (umask 077 && tr -d - </proc/sys/kernel/random/uuid >"$SANDBOX/token.secret")
    cat <<CONF

[client.tenantry]
tenantry swift listen = 127.0.0.1:$((PORT + 40))
tenantry swift mirrors = a, b
tenantry swift secret file = $SANDBOX/token.secret

[tenantry.policy.stripe]
clusters = a, b, c
data = 2
parity = 1
CONF
    for letter in a b c; do
        cat <<CONF

[tenantry.cluster.$letter]
url = http://127.0.0.1:$(swift_port "swift-$letter")
service key file = $SANDBOX/service.key
CONF
    done
}

shim_env() { echo "SHIM=http://127.0.0.1:$((PORT + 40))"; }

shim_start() { spawn_plugin shim tenantry-swift; }
