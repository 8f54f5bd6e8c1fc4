# shellcheck shell=bash
# Ceph's object gateway, with the same Swift users as the Swift clusters.
part rgw ceph

rgw_env() { echo "RGW=http://127.0.0.1:$((PORT + 1))"; }

# Without tcp_nodelay, each GET takes 44 ms.
rgw_conf() {
    cat <<CONF
[client.rgw]
rgw data = $SANDBOX/rgw
rgw frontends = beast endpoint=127.0.0.1:$((PORT + 1)) tcp_nodelay=1
rgw swift account in url = true
rgw thread pool size = 32
log file = $SANDBOX/log/\$name.log
CONF
}

# rgw_add_user ACCOUNT:USER KEY [OPTION...]
rgw_add_user() {
    radosgw-admin -n client.rgw user create --uid "${1%:*}" --display-name "${1%:*}" \
        --subuser "$1" --key-type swift --secret "$2" --access full "${@:3}" >/dev/null
}

rgw_setup() {
    rgw_add_user test:tester testing
    rgw_add_user test2:tester2 testing2
    rgw_add_user tenantry:service "$(<"$SANDBOX/service.key")" --admin
    radosgw-admin -n client.rgw subuser create --uid test --subuser test:tester3 \
        --key-type swift --secret testing3 >/dev/null
}

rgw_start() {
    spawn rgw radosgw radosgw -f -n client.rgw
    await rgw curl -sf "http://127.0.0.1:$((PORT + 1))/swift/healthcheck"
}

# Its data is in Ceph's pools. When the whole sandbox goes, so do they.
rgw_remove() {
    local pool
    [[ ${action-} == wipe ]] || return 0
    end_processes rgw KILL
    for pool in $(ceph osd pool ls | grep '\.rgw\.'); do
        ceph osd pool rm "$pool" "$pool" --yes-i-really-really-mean-it 2>/dev/null
    done
}
