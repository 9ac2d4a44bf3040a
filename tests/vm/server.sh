# shellcheck shell=bash disable=SC2154,SC2034
# The checks of the machine with Intel NICs and an IOMMU.

arrived_at() { on "$1" cat /sys/class/net/eth0/statistics/rx_packets; }
has_got() { (($(arrived_at "$1") == $2)); }
generate() { on h0 /usr/share/optiq/pktgen --device eth0 --to 02:00:00:00:00:11 "$@"; }

check_says_what_a_new_server_lacks() {
    page_step 1
    # The guest has two slow cores.
    sed -i 's/^cores = .*/cores = [1]/; s/^frame = .*/frame = "2ms"/; s/"10Gbps"/"1Gbps"/' $config
    udevadm settle
    optiq check $config | tee check.log
    [[ $(grep -c 'bound to e1000e.*--bind vfio-pci' check.log) == 4 ]]
    grep -q 'hugepages, and 0 MiB are free' check.log
}

the_pages_steps_start_the_switch() {
    page_step 2
    optiq check $config >check.log
    if grep -E 'warning.*(hugepages|vfio|IOMMU|lock)' check.log; then false; fi
    page_step 3
    journalctl -u optiq -o cat | tee journal.log
    [[ $(grep -c 'net_e1000_em .* in hugepages' journal.log) == 4 ]]
    [[ $(ps -o user= -p "$(systemctl show -P MainPID optiq)") == optiq ]]
}

hosts_talk_across_the_nics() {
    local host device
    for host in 0 1 2 3; do
        device=$(ip -json link | jq -r ".[] | select(.address == \"02:00:00:00:00:1$host\").ifname")
        ip netns add h$host
        on h$host sysctl -qw net.ipv6.conf.default.disable_ipv6=1
        ip link set "$device" netns h$host name eth0
        on h$host ip link set eth0 mtu 9000 up
        on h$host ip address add 198.18.0.1$host/24 dev eth0
    done
    for host in 1 2 3; do
        on h$host ping -q -c 2 -i 0.2 -w 30 198.18.0.10
    done
    talk on 198.18.0.11
}

jumbo_packets_cross_in_chains_of_mbufs() {
    on h0 ping -q -c 3 -i 0.2 -w 30 -M "do" -s 8972 -p a55a01 198.18.0.12
    # A flood shares the chain. The hosts answer only if the checksum is right.
    for host in 1 2 3; do on h$host sysctl -qw net.ipv4.icmp_echo_ignore_broadcasts=0; done
    on h0 ping -b -c 3 -w 30 -s 8972 198.18.0.255 | tee ping.log
    [[ $(grep -o '8980 bytes from [0-9.]*' ping.log | sort -u | wc -l) == 3 ]]
}

vlans_cross_the_nics() {
    talk_on_vlan on
}

pktgens_packets_all_cross_the_nics() {
    local before received
    # From here on the hosts say nothing of their own.
    for host in 0 1 2 3; do on h$host ip -4 address flush up; done
    sleep 1
    before=$(arrived_at h1) received=$(stat_of .received)
    [[ $(generate --count 5000 --rate 1000) == 5000 ]]
    wait_until has_got h1 $((before + 5000))
    stats_say ".received == $received + 5000 and (.dropped | add) == 0"
}

a_pulled_cable_is_noticed() {
    local before
    echo "cable off"
    wait_until journal_has '"b": the link is down'
    generate --count 10
    wait_until stats_say '.dropped.link_down == 10'
    echo "cable on"
    wait_until journal_has '"b": the link is up'
    before=$(arrived_at h1)
    generate --count 10
    wait_until has_got h1 $((before + 10))
}

packets_beyond_the_mtu_are_counted() {
    local received
    received=$(stat_of .received)
    on h0 ip link set eth0 mtu 9100
    generate --count 7 --size 9114
    wait_until stats_say ".received == $received + 7 and .dropped.too_big == 7"
}

stopping_gives_back_every_mbuf_and_hugepage() {
    systemctl stop optiq
    [[ $(systemctl show -P Result optiq) == success ]]
    jq -Mce 'select(.buffers_leaked == 0 and .queued == 0 and .sent > 5000) | {received, sent, dropped}' \
        /var/lib/optiq/summary.json
    grep -q 'HugePages_Free: *512' /proc/meminfo
}

the_nics_need_no_capability_and_outlive_a_kill() {
    mkdir -p /run/systemd/system/optiq.service.d
    page_block ini 1 >/run/systemd/system/optiq.service.d/less.conf
    systemctl daemon-reload
    systemctl start optiq
    kill_and_await_restart
    grep -q 'CapBnd:.0*$' "/proc/$(systemctl show -P MainPID optiq)/status"
    for host in 0 1; do on h$host ip address add 198.18.0.1$host/24 dev eth0; done
    on h0 ping -q -c 3 -i 0.2 -w 30 198.18.0.11
    systemctl stop optiq
    rm -r /run/systemd/system/optiq.service.d
    systemctl daemon-reload
}

the_unit_runs_kernel_ports_beside_a_nic() {
    for pair in 0:af_xdp 1:af_packet; do
        host=${pair%:*}
        ip netns add v"$host"
        ip link add p"$host" up type veth peer name eth0 netns v"$host"
        on v"$host" ip link set eth0 up
        on v"$host" ip address add 198.18.0.2"$host"/24 dev eth0
        printf '[[port]]\ndevice = "p%s"\ndriver = "%s"\n' "$host" "${pair#*:}" >>$config
    done
    systemctl start optiq
    for host in v0 v1; do
        on $host ping -q -c 3 -i 0.2 -w 30 -s 1472 198.18.0.10
    done
    systemctl stop optiq
    jq -Me '.buffers_leaked == 0' /var/lib/optiq/summary.json
}

pktgen_over_veth_agrees_with_the_switch() {
    unset OPTIQ_SOCKET
    /usr/share/optiq/pktgen --count 20000 --rate 2000 -- --driver af_xdp
    # More than the switch can take here, so that drops are part of the count.
    /usr/share/optiq/pktgen --count 50000 --rate 0 -- --driver af_packet --line-rate 1Mbps --frame 100ms
}

in_lab() { optiq lab exec "$1" -- "${@:2}"; }

vlans_cross_the_kernel_drivers() {
    trap 'optiq lab down' EXIT
    for driver in auto af_xdp; do
        optiq lab up --hosts 2 --driver $driver >/dev/null
        talk in_lab "$(optiq lab status --json | jq -r '.hosts[1].ipv4')"
        if [[ $driver == af_xdp ]]; then
            # XDP does not see offloaded tags before Linux 6.8.
            for host in h0 h1; do in_lab $host ethtool -K eth0 txvlan off; done
        fi
        talk_on_vlan in_lab
        optiq lab down
    done
    trap - EXIT
}

checks=(
    check_says_what_a_new_server_lacks
    the_pages_steps_start_the_switch
    hosts_talk_across_the_nics
    jumbo_packets_cross_in_chains_of_mbufs
    vlans_cross_the_nics
    pktgens_packets_all_cross_the_nics
    a_pulled_cable_is_noticed
    packets_beyond_the_mtu_are_counted
    stopping_gives_back_every_mbuf_and_hugepage
    the_nics_need_no_capability_and_outlive_a_kill
    the_unit_runs_kernel_ports_beside_a_nic
    pktgen_over_veth_agrees_with_the_switch
    vlans_cross_the_kernel_drivers
)
