/* DPDK's inline functions, and its structures that change between releases, behind plain calls.
 * shim.rs declares the same. A result below zero is a negated errno. */
#define _GNU_SOURCE
#include <errno.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#include <rte_dev.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_lcore.h>
#include <rte_log.h>
#include <rte_mbuf.h>
#include <rte_mbuf_pool_ops.h>
#include <rte_version.h>

/* The fields that Rust reads without a call. */
#define FIELD_AT(field, offset, size)                                  \
	_Static_assert(offsetof(struct rte_mbuf, field) == (offset) && \
			       sizeof(((struct rte_mbuf *)0)->field) == (size), \
		       "struct rte_mbuf has changed: " #field)
FIELD_AT(buf_addr, 0, 8);
FIELD_AT(data_off, 16, 2);
FIELD_AT(refcnt, 18, 2);
FIELD_AT(nb_segs, 20, 2);
FIELD_AT(pkt_len, 36, 4);
FIELD_AT(data_len, 40, 2);

struct optiq_settings {
	uint32_t mtu;
	uint16_t rx_descriptors, tx_descriptors;
	/* In: the MTU exceeds an ordinary mbuf. Out: the port then works with chains. */
	bool receives_chains, sends_chains;
};

struct optiq_counts {
	uint64_t missed, rx_errors, no_mbuf, sent, tx_errors;
};

/* A thread without an lcore id has no pool cache, and pays an atomic operation for each mbuf. */
static inline void take_lcore_id(void)
{
	static __thread bool has_tried;

	if (unlikely(!has_tried)) {
		has_tried = true;
		if (rte_lcore_id() == LCORE_ID_ANY)
			(void)rte_thread_register();
	}
}

int optiq_eal_init(int argc, char **argv)
{
	/* EAL and some drivers print on standard output, which is for results. */
	stdout = stderr;
	rte_openlog_stream(stderr);
	return rte_eal_init(argc, argv) < 0 ? -rte_errno : 0;
}

const char *optiq_version(void)
{
	return rte_version();
}

/* The first port of a device, whatever its driver calls the port. */
int optiq_port_of(const char *device)
{
	struct rte_eth_dev_info info;
	uint16_t port;

	RTE_ETH_FOREACH_DEV(port) {
		if (rte_eth_dev_info_get(port, &info) == 0 &&
		    strcmp(rte_dev_name(info.device), device) == 0)
			return port;
	}
	return -ENODEV;
}

const char *optiq_port_driver(uint16_t port)
{
	struct rte_eth_dev_info info;

	return rte_eth_dev_info_get(port, &info) == 0 && info.driver_name ? info.driver_name : "";
}

/* One queue each way keeps packets in order. No offload changes a packet. */
int optiq_port_configure(uint16_t port, struct optiq_settings *settings)
{
	struct rte_eth_dev_info info;
	struct rte_eth_conf conf;
	int result = rte_eth_dev_info_get(port, &info);

	if (result < 0)
		return result;
	memset(&conf, 0, sizeof(conf));
	conf.rxmode.mtu = settings->mtu;
	if (settings->receives_chains)
		conf.rxmode.offloads = info.rx_offload_capa & RTE_ETH_RX_OFFLOAD_SCATTER;
	if (settings->sends_chains)
		conf.txmode.offloads = info.tx_offload_capa & RTE_ETH_TX_OFFLOAD_MULTI_SEGS;
	settings->receives_chains = conf.rxmode.offloads != 0;
	settings->sends_chains = conf.txmode.offloads != 0;
	result = rte_eth_dev_configure(port, 1, 1, &conf);
	if (result < 0)
		return result;
	/* Some drivers tell their device only when they are asked this way. */
	if (settings->mtu != 0)
		result = rte_eth_dev_set_mtu(port, settings->mtu);
	if (result < 0 && result != -ENOTSUP)
		return result;
	return rte_eth_dev_adjust_nb_rx_tx_desc(port, &settings->rx_descriptors,
						&settings->tx_descriptors);
}

int optiq_port_start(uint16_t port, const struct optiq_settings *settings, int node,
		     struct rte_mempool *pool)
{
	int result = rte_eth_rx_queue_setup(port, 0, settings->rx_descriptors, node, NULL, pool);

	if (result == 0)
		result = rte_eth_tx_queue_setup(port, 0, settings->tx_descriptors, node, NULL);
	return result < 0 ? result : rte_eth_dev_start(port);
}

/* On a virtual function promiscuous mode leaves multicast out. */
int optiq_port_take_all(uint16_t port)
{
	int unicast = rte_eth_promiscuous_enable(port);
	int multicast = rte_eth_allmulticast_enable(port);

	return unicast < 0 || multicast == -ENOTSUP ? unicast : multicast;
}

/* For a port that is started, since starting turns pause frames back on in some drivers. */
int optiq_port_stop_pausing(uint16_t port)
{
	struct rte_eth_fc_conf conf;

	if (rte_eth_dev_flow_ctrl_get(port, &conf) < 0 || conf.mode == RTE_ETH_FC_NONE)
		return 0;
	conf.mode = RTE_ETH_FC_NONE;
	return rte_eth_dev_flow_ctrl_set(port, &conf);
}

/* The speed in Mb/s, or 0 if that is unknown. Below zero while the link is down. */
int64_t optiq_port_link(uint16_t port)
{
	struct rte_eth_link link;

	if (rte_eth_link_get_nowait(port, &link) < 0 || link.link_status == RTE_ETH_LINK_DOWN)
		return -ENOLINK;
	return link.link_speed == RTE_ETH_SPEED_NUM_UNKNOWN ? 0 : link.link_speed;
}

/* mlx5 leaves what its port had no room for out of imissed. The result is that counter's id. */
int64_t optiq_port_discards_id(uint16_t port)
{
	uint64_t id;
	int result;

	if (strstr(optiq_port_driver(port), "mlx5") == NULL)
		return -ENOTSUP;
	result = rte_eth_xstats_get_id_by_name(port, "rx_phy_discard_packets", &id);
	return result < 0 ? result : (int64_t)id;
}

int optiq_port_counts(uint16_t port, int64_t discards_id, struct optiq_counts *counts)
{
	struct rte_eth_stats stats;
	uint64_t id = discards_id, discards = 0;
	int result = rte_eth_stats_get(port, &stats);

	if (result == 0 && discards_id >= 0 && rte_eth_xstats_get_by_id(port, &id, &discards, 1) != 1)
		result = -EIO;
	if (result == 0)
		*counts = (struct optiq_counts){ stats.imissed + discards, stats.ierrors,
						 stats.rx_nombuf, stats.opackets, stats.oerrors };
	return result;
}

static void unmap(struct rte_mempool_memhdr *memory, void *unused)
{
	(void)unused;
	munmap(memory->addr, memory->len);
}

/* Without hugepages DPDK's own memory is in small pages, and thousands of mbufs in flight miss the
 * TLB. The process's own memory can be in transparent huge pages. */
static int populate_from_process(struct rte_mempool *pool)
{
	size_t each = pool->header_size + pool->elt_size + pool->trailer_size;
	size_t len = (pool->size + 1) * each;
	void *memory = mmap(NULL, len, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	int result;

	if (memory == MAP_FAILED)
		return -errno;
	(void)madvise(memory, len, MADV_HUGEPAGE);
	(void)madvise(memory, len, MADV_DONTFORK);
	result = rte_mempool_populate_iova(pool, memory, RTE_BAD_IOVA, len, unmap, NULL);
	if (result <= 0)
		munmap(memory, len);
	return result == (int)pool->size ? 0 : -ENOMEM;
}

/* Which memory the devices need their mbufs in. */
enum optiq_memory { FOR_DMA, ANY_OF_DPDK, ANY };

struct rte_mempool *optiq_pool_create(const char *name, uint32_t mbufs, uint32_t cache,
				      uint16_t room, int node, enum optiq_memory memory)
{
	struct rte_pktmbuf_pool_private layout = { .mbuf_data_room_size = RTE_PKTMBUF_HEADROOM + room };
	const char *kind = rte_mbuf_best_mempool_ops();
	struct rte_mempool *pool;

	pool = rte_mempool_create_empty(name, mbufs,
					sizeof(struct rte_mbuf) + layout.mbuf_data_room_size, cache,
					sizeof(layout), node,
					memory == FOR_DMA ? 0 : RTE_MEMPOOL_F_NO_IOVA_CONTIG);
	if (pool == NULL)
		return NULL;
	/* A ring walks through the whole pool. A stack reuses the mbufs that are still in cache. */
	if ((strcmp(kind, "ring_mp_mc") != 0 || rte_mempool_set_ops_byname(pool, "stack", NULL) < 0) &&
	    rte_mempool_set_ops_byname(pool, kind, NULL) < 0)
		goto fail;
	rte_pktmbuf_pool_init(pool, &layout);
	if ((memory == ANY ? populate_from_process(pool) : rte_mempool_populate_default(pool)) < 0)
		goto fail;
	rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
	return pool;
fail:
	rte_mempool_free(pool);
	return NULL;
}

uint16_t optiq_receive(uint16_t port, struct rte_mbuf **mbufs, uint16_t most)
{
	take_lcore_id();
	return rte_eth_rx_burst(port, 0, mbufs, most);
}

uint16_t optiq_send(uint16_t port, struct rte_mbuf **mbufs, uint16_t count)
{
	take_lcore_id();
	return rte_eth_tx_burst(port, 0, mbufs, count);
}

/* An mbuf of `len` unwritten bytes, or null. */
struct rte_mbuf *optiq_mbuf_new(struct rte_mempool *pool, uint16_t len)
{
	struct rte_mbuf *mbuf;

	take_lcore_id();
	mbuf = rte_pktmbuf_alloc(pool);
	if (mbuf == NULL || rte_pktmbuf_append(mbuf, len) != NULL)
		return mbuf;
	rte_pktmbuf_free(mbuf);
	return NULL;
}

struct rte_mbuf *optiq_mbuf_next(const struct rte_mbuf *mbuf)
{
	return mbuf->next;
}

void optiq_mbuf_share(struct rte_mbuf *mbuf)
{
	rte_pktmbuf_refcnt_update(mbuf, 1);
}

void optiq_mbuf_free(struct rte_mbuf *mbuf)
{
	take_lcore_id();
	rte_pktmbuf_free(mbuf);
}
