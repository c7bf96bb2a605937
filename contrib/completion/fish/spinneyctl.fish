# Fish completion for spinneyctl(8).

complete -c spinneyctl -f
complete -c spinneyctl -o c -x -d 'stop ping after this many'
complete -c spinneyctl -o dot -d 'print the map for Graphviz'
complete -c spinneyctl -o endpoint -x -d 'the admin socket'
complete -c spinneyctl -o help -d 'print the commands and flags'
complete -c spinneyctl -o json -d 'print JSON'
complete -c spinneyctl -o max -x -d 'ask at most this many nodes for the map'
complete -c spinneyctl -o version -d 'print the version'

complete -c spinneyctl -n __fish_use_subcommand -a status -d 'the node at a glance, with warnings'
complete -c spinneyctl -n __fish_use_subcommand -a peers -d 'every peering, and why a peer is down'
complete -c spinneyctl -n __fish_use_subcommand -a sessions -d 'the nodes that this one talks to'
complete -c spinneyctl -n __fish_use_subcommand -a dht -d 'the DHT entries'
complete -c spinneyctl -n __fish_use_subcommand -a neighbors -d 'the peers chosen automatically'
complete -c spinneyctl -n __fish_use_subcommand -a ping -d 'time round trips to an address'
complete -c spinneyctl -n __fish_use_subcommand -a lookup -d 'find the key and coordinates of an address'
complete -c spinneyctl -n __fish_use_subcommand -a trace -d 'show the hops to an address'
complete -c spinneyctl -n __fish_use_subcommand -a map -d 'draw the reachable network'
complete -c spinneyctl -n __fish_use_subcommand -a reload -d 'read the configuration again'
complete -c spinneyctl -n __fish_use_subcommand -a help -d 'print the commands and flags'
complete -c spinneyctl -n __fish_use_subcommand -a list -d 'name the admin requests'
