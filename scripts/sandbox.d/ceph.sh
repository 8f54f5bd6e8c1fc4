# shellcheck shell=bash
# Ceph with cephx: one monitor, manager and OSD, and the pool "rbd".
# ceph-osd1 adds an OSD under a CRUSH root of its own, which only the rule "spare" uses.
part ceph
extra_part ceph-osd1 ceph

ceph_conf() {
    cat <<CONF
[global]
fsid = $(</proc/sys/kernel/random/uuid)
mon host = [v2:127.0.0.1:$PORT]
public addr = 127.0.0.1
cluster addr = 127.0.0.1
ms bind msgr1 = false
run dir = $SANDBOX/run
crash dir = $SANDBOX/log
keyring = $SANDBOX/ceph/keyring
mon cluster log file = $SANDBOX/log/cluster.log
auth allow insecure global id reclaim = false
osd pool default size = 1
osd pool default pg num = 8
osd pool default pg autoscale mode = off
osd crush chooseleaf type = 0
mon allow pool size one = true
mon allow pool delete = true
mon warn on pool no redundancy = false
mon data avail warn = 1
mon data avail crit = 0
mgr initial modules = rbd_support prometheus
paxos propose interval = 0.05
[mon]
mon data = $SANDBOX/ceph/mon
keyring = $SANDBOX/ceph/mon/keyring
log file = $SANDBOX/log/\$name.log
[mgr]
mgr data = $SANDBOX/ceph
log file = $SANDBOX/log/\$name.log
[osd]
bluestore block size = 21474836480
osd memory target = 1073741824
log file = $SANDBOX/log/\$name.log
[osd.0]
osd data = $SANDBOX/ceph/osd
[osd.1]
osd data = $SANDBOX/ceph-osd1/osd
crush location = root=spare host=spare-host
[client.tenantry]
tenantry lease time = 4s
CONF
}

# ceph_add_key NAME CAPABILITY...
ceph_add_key() {
    ceph-authtool "$SANDBOX/ceph/keyring" --gen-key --name "$@" >/dev/null
}

# Every key goes into the monitor's first keyring, which saves a round trip for each.
ceph_setup() {
    local dir=$SANDBOX/ceph name
    ceph-authtool --create-keyring "$dir/keyring" >/dev/null
    ceph_add_key mon. --cap mon 'allow *'
    ceph_add_key mgr.x --cap mon 'profile mgr' --cap osd 'allow *'
    ceph_add_key client.rgw --cap mon 'allow rw' --cap osd 'allow rwx'
    for name in client.admin client.tenantry; do
        ceph_add_key "$name" --cap mon 'allow *' --cap osd 'allow *' --cap mgr 'allow *'
    done
    for name in osd.0 osd.1; do
        ceph_add_key "$name" --cap mon 'profile osd' --cap osd 'allow *' --cap mgr 'profile osd'
    done
    monmaptool --create --addv a "[v2:127.0.0.1:$PORT]" --fsid "$(ceph-conf --lookup fsid)" "$dir/monmap" >/dev/null
    ceph-mon --mkfs -i a --monmap "$dir/monmap" --keyring "$dir/keyring"
}

# ceph_start_osd PART ID
ceph_start_osd() {
    local dir=$SANDBOX/$1/osd uuid=00000000-0000-4000-8000-00000000001$2
    if [[ ! -d $dir ]]; then
        mkdir "$dir"
        ceph osd new "$uuid" "$2" >/dev/null
        ceph-osd -i "$2" --mkfs --osd-uuid "$uuid" 2>>"$SANDBOX/log/mkfs.log"
    fi
    spawn "$1" "ceph-osd.$2" ceph-osd -f -i "$2"
    await "$1" ceph_osd_active "$2"
}

ceph_osd_active() {
    ceph --admin-daemon "$SANDBOX/run/ceph-osd.$1.asok" status | grep -q '"state": "active"'
}

# A module reads these from the monitor only, and must have its address before it first starts.
ceph_configure_mgr() {
    "$PYTHON" - $((PORT + 5)) <<'SETTINGS'
import json, os, sys, rados
settings = {"mgr_stats_period": "1", "mgr/prometheus/server_addr": "127.0.0.1",
            "mgr/prometheus/server_port": sys.argv[1], "mgr/prometheus/cache": "false",
            "mgr/prometheus/rbd_stats_pools": "*"}
with rados.Rados(conffile=os.environ["CEPH_CONF"], conf={"client_mount_timeout": "5"}) as cluster:
    for name, value in settings.items():
        command = {"prefix": "config set", "who": "mgr", "name": name, "value": value, "force": True}
        code, _, message = cluster.mon_command(json.dumps(command), b"")
        if code:
            sys.exit(message)
SETTINGS
}

ceph_start() {
    spawn ceph ceph-mon ceph-mon -f -i a --public-addr "v2:127.0.0.1:$PORT"
    await ceph ceph_configure_mgr
    spawn ceph ceph-mgr ceph-mgr -f -i x
    ceph_start_osd ceph 0
    ceph osd pool create rbd 2>/dev/null
    rbd pool init rbd
    await ceph timeout 10 ceph rbd task list
}

ceph-osd1_start() {
    ceph_start_osd ceph-osd1 1
    ceph osd crush rule create-replicated spare spare osd 2>/dev/null
}
