# bash completion for nuthatch

_nuthatch() {
	local word=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]} choices=
	# bash makes three words of a flag, an equals sign and a value.
	if [[ $word == = ]]; then
		word=
	elif [[ $previous == = ]]; then
		previous=${COMP_WORDS[COMP_CWORD - 2]}
	fi

	# With no choices, bash completes a file name.
	COMPREPLY=()
	case $previous in
	-o | --output | -c | --conf-file | -p | --pid-file | --admin-token-file | --nodes-file | --auth-file \
		| --cacert | --cert | --key)
		return
		;;
	-v | --verbose | -s | --stats-port | -a | --stats-addr | -i | --stats-interval | -m | --mbuf-size | \
		--workers | --min-workers | --busy-poll | --max-memory | --drain-timeout | --upgrade-timeout | --admin-addr | --pool | --max-frame \
		| --user | --timeout | --settle | --max-lag | --sni)
		compopt +o default 2>/dev/null
		return 0
		;;
	--engine) choices="auto uring epoll portable" ;;
	--log-format) choices="text json" ;;
	*)
		case "${COMP_WORDS[*]:1:COMP_CWORD-1} " in
		"demo "* | "version "*) ;;
		"help ") choices="demo where plan bus version" ;;
		"help bus ") choices="decode status" ;;
		"help "*) ;;
		"where "*) choices="--conf-file --pool --json" ;;
		"plan "*) [[ $word == -* ]] && choices="--json" ;;
		"bus decode "*) [[ $word == -* ]] && choices="--json --max-frame" ;;
		"bus status "*)
			choices="--json --nodes-file --auth-file --user --timeout --settle --max-lag --tls --cacert --cert --key
				--sni --insecure"
			;;
		"bus "*) choices="decode status" ;;
		*)
			choices="--help --version --test-conf --daemonize --describe-stats --verbose --output --conf-file
				--stats-port --stats-addr --stats-interval --pid-file --mbuf-size --engine --workers --max-memory
				--min-workers --busy-poll
				--drain-timeout --watch --upgrade-timeout --admin-addr --admin-token-file --admin-pprof --log-format"
			((COMP_CWORD == 1)) && choices+=" demo where plan bus help version"
			;;
		esac
		;;
	esac
	COMPREPLY=($(compgen -W "$choices" -- "$word"))
	return 0
}

complete -o default -F _nuthatch nuthatch
