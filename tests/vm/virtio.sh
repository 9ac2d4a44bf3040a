# shellcheck shell=bash disable=SC2154,SC2034
# The checks of the machine with virtio NICs and no IOMMU. The NIC in slot NN is named nicNN.
# 10 and 11 have cables to the hosts' 12 and 13, 14 to 15, and the Intel NIC 16 to 17.

# Writes the configuration: a driver, and the slots of its ports.
configure() {
    local slot device
    printf '[fabric]\nframe = "2ms"\n[runtime]\ncores = [1]\n' >$config
    for slot in "${@:2}"; do
        [[ $1 == dpdk ]] && device=0000:00:$slot.0 || device=nic$slot
        printf '[[port]]\nname = "p%s"\ndevice = "%s"\ndriver = "%s"\n' "$slot" "$device" "$1" >>$config
    done
}

set_mtu() { for slot in "${@:2}"; do ip link set "nic$slot" mtu "$1"; done; }
set_hosts_mtu() { for host in h0 h1; do on $host ip link set eth0 mtu "$1"; done; }
queues_of() { ethtool -l "$1" | awk '/^Combined/ { count = $2 } END { print count }'; }
busy_queues_of() { ethtool -S "$1" | grep -Ec 'rx_?(queue_)?[0-9]+_(xdp_)?redirects: [1-9]'; }
kernel_is_from() { dpkg --compare-versions "$(uname -r)" ge "$1"; }
best_mode() { kernel_is_from 6.14 && echo zero-copy || echo copy mode; }
journal() { journalctl -o cat "_SYSTEMD_INVOCATION_ID=$(systemctl show -P InvocationID optiq)"; }
selftest() { optiq selftest $config --duration 200ms; }

stop_without_losses() {
    systemctl stop optiq
    jq -Mce 'select(.buffers_leaked == 0 and .sent > 0 and (.dropped | add) == 0) | {received, sent}' \
        /var/lib/optiq/summary.json
}

find_neighbours() {
    for host in h0 h1; do on $host ip -6 neighbour flush dev eth0; done
    on h0 ping -6 -q -c 3 -i 0.2 -w 30 2001:2::11
    on h1 ip -6 neighbour show 2001:2::10 | grep 02:00:00:00:00:12
}

the_virtio_nics_have_spare_queues() {
    local slot host
    udevadm settle
    for slot in {10..17}; do
        ip link set "$(ip -json link | jq -r ".[] | select(.address == \"02:00:00:00:00:$slot\").ifname")" \
            name "nic$slot"
        sysctl -qw "net.ipv6.conf.nic$slot.disable_ipv6=1"
        ip link set "nic$slot" up
    done
    for host in 0 1; do
        ip netns add h$host
        ip link set nic1$((host + 2)) netns h$host name eth0
        on h$host ip link set eth0 up
        on h$host ip address add 198.18.0.1$host/24 dev eth0
        on h$host ip address add 2001:2::1$host/64 dev eth0 nodad
    done
    [[ $(queues_of nic10) == 2 && -z $(ls /sys/kernel/iommu_groups) ]]
}

virtio_ports_stay_open_on_af_xdp_though_it_adds_queues() {
    configure auto 10 11
    systemctl start optiq
    [[ $(queues_of nic10) == 4 ]]
    talk on 198.18.0.11
    find_neighbours
    talk_on_vlan on
    journal | tee journal.log
    if grep -q reopened journal.log; then false; fi
    [[ $(grep -c 'af_xdp: native XDP, copy mode, 4 queues of virtio_net' journal.log) == 2 ]]
    stop_without_losses
}

virtio_ports_without_spare_queues_take_the_best_mode_and_outlive_a_kill() {
    for slot in 10 11; do ethtool -L nic$slot combined 8; done
    systemctl start optiq
    kill_and_await_restart
    [[ $(journal | grep -c "af_xdp: native XDP, $(best_mode), 8 queues") == 2 ]]
    talk on 198.18.0.11
}

virtio_ports_follow_the_mtu() {
    # Only a pool that is made for it takes this in zero-copy, or before Linux 6.6.
    set_mtu 3000 10 11
    set_hosts_mtu 3000
    kernel_is_from 6.6 && driver=af_xdp || driver=af_packet
    reopened() { [[ $(journal | grep -c "reopened on $driver") == 2 ]]; }
    wait_until reopened
    on h0 ping -q -c 3 -i 0.2 -w 30 -M "do" -s 2972 198.18.0.11
    systemctl restart optiq
    on h0 ping -q -c 3 -i 0.2 -w 30 -M "do" -s 2972 198.18.0.11
    [[ $(journal | grep -c "af_xdp: native XDP, $(best_mode)") == 2 ]]
    stop_without_losses
    set_hosts_mtu 1500
}

selftest_passes_on_virtio_with_af_xdp() {
    configure af_xdp 14 15
    selftest
    # The queues that XDP had added were in use. Their counters show only while they are.
    ethtool -L nic15 combined 4
    (($(busy_queues_of nic15) == 4))
    for slot in 14 15; do ethtool -L nic$slot combined 8; done
    for mtu in 1500 3000; do
        set_mtu $mtu 14 15
        selftest | tee selftest.log
        grep -q 'verdict *passed' selftest.log
        grep -q "native XDP, $(best_mode)" selftest.log
    done
}

selftest_finds_what_the_virtio_cable_cannot_carry() {
    configure af_packet 14 15
    set_mtu 9100 14 15
    if selftest >selftest.log; then false; fi
    grep 'packets of over 90.. bytes are lost' selftest.log
    set_mtu 1500 14 15
}

check_names_an_intel_nics_settings_and_its_cures_work() {
    configure auto 16 17
    optiq check $config | tee check.log
    [[ $(grep -c 'pause frames' check.log) == 2 && $(grep -c GRO check.log) == 2 ]]
    # shellcheck disable=SC2016 # The cures are in backquotes.
    grep -o '`ethtool [^`]*`' check.log | tr -d '`' | bash -ex
    optiq check $config >check.log
    if grep -E 'pause frames|GRO' check.log; then false; fi
    # The driver resets the link after such a change.
    has_carrier() { [[ $(cat /sys/class/net/nic1[67]/carrier) == 1?1 ]]; }
    sleep 2
    wait_until has_carrier
    selftest
}

an_intel_nics_own_drops_are_counted() {
    configure auto 16
    set_mtu 3000 17
    systemctl start optiq
    /usr/share/optiq/pktgen --device nic17 --to 02:00:00:00:00:16 --count 7 --size 3000
    wait_until stats_say '.dropped.malformed == 7 and .received == 7'
    systemctl stop optiq
}

the_unit_says_what_it_lacks_without_an_iommu() {
    echo 512 >/proc/sys/vm/nr_hugepages
    modprobe uio_pci_generic
    dpdk-devbind.py --force --bind uio_pci_generic 00:1{0,1,4,5}.0
    configure dpdk 10 11
    printf '[dpdk]\nmtu = 9000\n' >>$config
    optiq check $config | grep 'no-iommu.conf'
    if systemctl start optiq; then false; fi
    journalctl -u optiq -o cat -n 20 | tee journal.log
    systemctl stop optiq
    grep -q no-iommu.conf journal.log
    if grep -q eal_args journal.log; then false; fi
}

virtio_ports_run_on_dpdk_in_the_unit_without_an_iommu() {
    page_step 4
    optiq check $config >check.log
    if grep IOMMU check.log; then false; fi
    systemctl start optiq
    journal | tee journal.log
    [[ $(grep -c 'net_virtio .* in hugepages' journal.log) == 2 ]]
    [[ $(ps -o user= -p "$(systemctl show -P MainPID optiq)") == optiq ]]
    set_hosts_mtu 9000
    talk on 198.18.0.11
    on h0 ping -q -c 3 -i 0.2 -w 30 -M "do" -s 8972 198.18.0.11
}

ipv6_neighbours_are_found_through_virtio_ports_on_dpdk() {
    find_neighbours
    systemctl stop optiq
    jq -Me '.buffers_leaked == 0' /var/lib/optiq/summary.json
}

selftest_passes_on_virtio_with_dpdk() {
    configure dpdk 14 15
    printf '[dpdk]\nmtu = 3000\n' >>$config
    selftest
}

checks=(
    the_virtio_nics_have_spare_queues
    virtio_ports_stay_open_on_af_xdp_though_it_adds_queues
    virtio_ports_without_spare_queues_take_the_best_mode_and_outlive_a_kill
    virtio_ports_follow_the_mtu
    selftest_passes_on_virtio_with_af_xdp
    selftest_finds_what_the_virtio_cable_cannot_carry
    check_names_an_intel_nics_settings_and_its_cures_work
    an_intel_nics_own_drops_are_counted
    the_unit_says_what_it_lacks_without_an_iommu
    virtio_ports_run_on_dpdk_in_the_unit_without_an_iommu
    ipv6_neighbours_are_found_through_virtio_ports_on_dpdk
    selftest_passes_on_virtio_with_dpdk
)
